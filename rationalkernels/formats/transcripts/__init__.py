"""Transcripts: words in a row, with alternatives here and there, as speech services and OCR engines write them.

building     from words and alternatives to lattices; all the readers end here
services     the format `json`, by way of `json_values`, `replies`, `dialects`, `expressions` and `segments`
json_paths   JSON of no known dialect
columns      the notice for rows that have both references and a recognizer's output
ctm          NIST's time-marked words
hocr, alto   OCR, by way of `pages`
captions     SRT and WebVTT
"""
