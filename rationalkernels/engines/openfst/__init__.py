"""The openfst engine, which defines each value by composition and shortest distance."""
