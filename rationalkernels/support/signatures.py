"""Files that are not text, known by their first bytes: `refuse_packed` and `refuse_binary` name them.

A binary format that has a reader is claimed by that reader first, and never gets here.
"""

import re

from rationalkernels.support.errors import InputError

_AUDIO = "Run a speech recognizer on it, and give its output"
_IMAGE = "Run OCR on it, and give the text, hOCR or ALTO"
_DOCUMENT = "Save it as plain text, with one item per line"
_TABLE = "Export it as CSV"
_ARCHIVE = "Unpack it, and name the folder"
_MATRIX = "Save each matrix with numpy.save, or a table as CSV"
_ZIP = rb"PK\x03\x04"

_PACKED = {
    b"\xfd7zXZ\0": "packed with xz. Unpack it, or pipe it in: xzcat FILE | rk ... -",
    **{
        b"BZh%d1AY&SY" % level: "packed with bzip2. Unpack it, or pipe it in: bzcat FILE | rk ... -"
        for level in range(1, 10)
    },
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it, or pipe it in: zstdcat FILE | rk ... -",
    b"\x04\x22\x4d\x18": "packed with LZ4. Unpack it, or pipe it in: lz4cat FILE | rk ... -",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run: git lfs pull",
}
_PACKED_OPENINGS = tuple(_PACKED)

# A signature of letters alone could begin a sentence, so each pattern goes on to a byte that no text has.
_BINARY = {
    rb"%PDF-\d\.\d": "a PDF document. Extract its text, for example with pdftotext",
    rb"(RIF[FX]|RF64)....WAVE": f"WAV audio. {_AUDIO}",
    rb"fLaC[\0\x80]": f"FLAC audio. {_AUDIO}",
    rb"OggS\0": f"Ogg audio. {_AUDIO}",
    rb"ID3[\2-\4]\0": f"MP3 audio. {_AUDIO}",
    rb"\xff[\xfb\xfa\xf3\xf2\xe3\xf1\xf9].{2,}\0": f"MP3 or AAC audio. {_AUDIO}",
    rb"FORM....AIF[FC]": f"AIFF audio. {_AUDIO}",
    rb"NIST_1A\n": f"NIST SPHERE audio. {_AUDIO}",
    rb"\.snd\0|#!AMR(-WB)?\n|caff\0": f"audio. {_AUDIO}",
    rb"\0...ftyp(hei[cx]|mif1|avif)": f"a HEIF or AVIF image. {_IMAGE}",
    rb"\0...ftyp": f"MP4 audio or video. {_AUDIO}",
    rb"\x1a\x45\xdf\xa3": f"WebM or Matroska audio or video. {_AUDIO}",
    rb"RIFF....AVI LIST": f"AVI video. {_AUDIO}",
    rb"\x89PNG\r\n": f"a PNG image. {_IMAGE}",
    rb"\xff\xd8\xff": f"a JPEG image. {_IMAGE}",
    rb"GIF8[79]a.{,7}\0": f"a GIF image. {_IMAGE}",
    rb"II[*+]\0|MM\0[*+]": f"a TIFF image. {_IMAGE}",
    rb"RIFF....WEBP": f"a WebP image. {_IMAGE}",
    rb"BM....\0\0\0\0": f"a BMP image. {_IMAGE}",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Office file (.xls, .doc). Save it as .xlsx, CSV or plain text",
    _ZIP + rb".*opendocument\.spreadsheet": "an OpenDocument spreadsheet. Save it as .xlsx or CSV",
    _ZIP + rb".*opendocument\.": f"an OpenDocument file. {_DOCUMENT}",
    _ZIP + rb".*word/document": f"a Word document. {_DOCUMENT}",
    _ZIP + rb".*ppt/(slide|presentation)": f"a PowerPoint presentation. {_DOCUMENT}",
    _ZIP + rb".*xl/workbook\.bin": "a binary Excel workbook (.xlsb). Save it as .xlsx or CSV",
    _ZIP + rb".*xl/workbook\.xml": f"an Excel workbook, where text is needed. {_TABLE}",
    _ZIP + rb".*/data\.pkl": f"a PyTorch file, which is never loaded since a pickle can run code. {_MATRIX}",
    rb"PK(\x03\x04|\x05\x06)": "a zip archive or a spreadsheet. Unpack it, or save it as CSV",
    rb"7z\xbc\xaf\x27\x1c": f"a 7z archive. {_ARCHIVE}",
    rb"Rar!\x1a\x07": f"a RAR archive. {_ARCHIVE}",
    rb"\x80[\2-\5]": f"a Python pickle, which is never loaded since it can run code. {_MATRIX}",
    rb"\x93NUMPY": "a NumPy array, where text is needed. Save it with numpy.savetxt",
    rb'....\0\0\0\0\{"': f"a safetensors file. {_MATRIX}",
    rb"MATLAB \d\.\d MAT-file, Platform": f"a MATLAB file. {_MATRIX}",
    rb"\x89HDF\r\n": f"an HDF5 file. {_MATRIX}",
    rb"CDF[\1\2\5]": f"a NetCDF file. {_MATRIX}",
    rb"ORC[\0-\x1f]": "an ORC table. Save it as Parquet or CSV",
    rb"SQLite format 3\0": f"an SQLite database. {_TABLE}",
    rb"PAR1\x15": f"a Parquet file, where text is needed. {_TABLE}",
    rb"ARROW1\0|FEA1\0|\xff{4}..\0\0\x10\0": "an Arrow or Feather table. Save it as Parquet or CSV",
    rb"Obj\x01": "an Avro file. Save it as Parquet or CSV",
    rb"RD[XA][23]\n[XA]\n|X\n\0\0\0[\2\3]": f"an R data file. {_TABLE}",
    rb"BAM\x01": "a BAM file of alignments. Convert it with `samtools fasta`",
    rb"CRAM[\1-\4]": "a CRAM file of alignments. Convert it with `samtools fasta`",
    rb"BCF\x02": "a BCF file of variants. Write their sequences as FASTA, with `bcftools consensus`",
    rb"\x43\x27\x41\x1a": "a 2bit genome. Convert it with twoBitToFa",
    rb"\x26\xfc\x8f\x88|\xeb\xf2\x89\x87": "a bigWig or bigBed track. Give the sequences as FASTA",
    rb"mmap lm http://kheafield": "a KenLM language model. Give the texts or the lattices",
    rb"\x7fELF|\xcf\xfa\xed\xfe|MZ\x90\0": "a program. Give a file of texts or lattices",
}
_HEAD = 4096
_TAIL = 65536
_TEXT_BYTES = b"\t\n\r" + bytes(range(32, 127))


def refuse_packed(data: bytes, name: str) -> None:
    """Raise `InputError` if the data must be unpacked or fetched before any reader can use it."""
    if data.startswith(_PACKED_OPENINGS):
        what = next(what for opening, what in _PACKED.items() if data.startswith(opening))
        raise InputError(f"{name}: is {what}.")
    if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
        raise InputError(f"{name}: is a tar archive. {_ARCHIVE}.")


def refuse_binary(data: bytes, name: str) -> None:
    """Raise `InputError`, naming the kind of file and the cure, if the data is of a known binary kind."""
    head = data[:_HEAD]
    # Most text is let through at once, since compiling the patterns takes longer than reading a small file.
    if not head.startswith((b"%PDF", b"NIST", b"\x89")) and _is_utf8_text(head):
        return
    # A zip archive lists its members at its end.
    head += data[-_TAIL:] if head.startswith(b"PK") else b""
    for pattern, what in _BINARY.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"{name}: is {what}.")


def _is_utf8_text(head: bytes) -> bool:
    others = head.translate(None, _TEXT_BYTES)
    return not others or (min(others) > 127 and "\ufffd" not in head.decode(errors="replace")[:-1])
