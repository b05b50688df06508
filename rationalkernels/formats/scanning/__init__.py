"""Compiled tokenizers that the readers of text formats share."""
