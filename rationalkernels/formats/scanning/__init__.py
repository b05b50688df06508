"""Compiled tokenizers that the readers of text formats share.

spans     `Text`, which readers use
scanners  loops that cut text into words and numbers
matching  loops that compare words
"""
