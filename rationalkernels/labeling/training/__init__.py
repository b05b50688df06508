"""Learns the coefficients α of the training nodes.

The trainers are in `perceptron` and `svm`. Each visits blocks of nodes in the order of a `schedule.Schedule`, and
keeps its weights in a `dual.Form`: either `dual.Dual` or `primal.Primal`. `ascent` has the SVM's steps.
"""
