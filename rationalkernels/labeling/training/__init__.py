"""The perceptrons and the SVM, in dual and in primal form."""
