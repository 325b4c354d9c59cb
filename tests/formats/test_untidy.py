"""A file as people really save it reads the same as a clean one."""

import codecs
import gzip
import re

import pytest

from tests.formats.samples import LP, MPS, PROBLEM, TEXTS
from tests.formats.support import everything, numbers, parsed, refusal

SAVED = {
    "clean": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "two boms": lambda text: codecs.BOM_UTF8 + text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "utf-32": lambda text: text.encode("utf-32"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "one stray byte": lambda text: text.encode().replace("é".encode(), b"\xe9", 1),
    "old mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: re.sub(" +", "\t", text).encode(),
    "blank lines": lambda text: ("\n \n" + text.replace("\n", "\n\n")).encode(),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "control-z": lambda text: text.encode() + b"\x1a",
    "indented": lambda text: re.sub("(?m)^", "    ", text).encode(),
    "unindented": lambda text: re.sub("(?m)^ +", "", text).encode(),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    "gzip twice": lambda text: gzip.compress(gzip.compress(text.encode())),
    "gzip in members": lambda text: b"".join(gzip.compress(c.encode()) for c in text),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("format", TEXTS)
def test_saved_differently(format, saved):
    assert everything(parsed(SAVED[saved](TEXTS[format]))) == everything(PROBLEM)


@pytest.mark.parametrize("change", [str.lower, str.upper, lambda text: text.replace(" ", "\xa0")])
@pytest.mark.parametrize("text", [MPS, LP], ids=["mps", "lp"])
def test_letter_case_and_no_break_spaces(text, change):
    assert numbers(parsed(change(text))) == numbers(PROBLEM)


@pytest.mark.parametrize("text", [MPS, LP], ids=["mps", "lp"])
def test_an_accent_composed_in_two_ways_is_one_name(text):
    assert everything(parsed(text.replace("é", "e\u0301", 1))) == everything(PROBLEM)


@pytest.mark.parametrize("comment", ["* RHS", "  * y gain 5", "   *note", "# ENDATA", "*y gain 5"])
def test_mps_comment_lines(comment):
    assert everything(parsed(MPS.replace("\n", f"\n{comment}\n"))) == everything(PROBLEM)


@pytest.mark.parametrize("format", TEXTS)
def test_a_code_fence_is_named(format):
    assert "code fence" in str(refusal(f"```{format}\n{TEXTS[format]}```\n"))


def test_comments_at_line_ends():
    assert everything(parsed(LP.replace("\n", " \\ + 3 y <= End\n"))) == everything(PROBLEM)
    for comment in ("$ gap 9", "* gap 9", "# gap"):
        commented = re.sub(r"(?m)^( .*|RHS|QCMATRIX.*)$", rf"\1   {comment}", MPS)
        assert everything(parsed(commented)) == everything(PROBLEM)


def test_a_guessed_code_page_is_reported_only_if_names_depend_on_it():
    assert "Windows-1252" in parsed(MPS.encode("cp1252")).warnings[0]
    assert parsed(MPS.replace("café", "x").replace("A s", "Ä s").encode("cp1252")).warnings == []


@pytest.mark.parametrize("format", TEXTS)
def test_every_truncation_is_refused(format):
    text = TEXTS[format].rstrip()
    for length in range(len(text)):
        refusal(text[:length])
    assert "short" in str(refusal(text[: text.index("\n", 200)]))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (b"", "empty"),
        (b"model.qps", "put @ before"),
        (MPS.replace("\n", "").encode(), "--data-binary"),
        (b"a,b\n1,2\n", "Line 1: 'a,b' starts no format"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary"),
        (b"BZh91AY", "bzip2"),
        (b"\x93NUMPY\x01\x00", "numpy.savez"),
        (gzip.compress(MPS.encode())[:-20], "stops short"),
        (gzip.compress(MPS.encode())[:-8] + bytes(8), "damaged"),
        (MPS.encode("utf-16")[:-1], "UTF-16"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_what_is_no_problem_file_says_so(body, words):
    assert words in str(refusal(body))
