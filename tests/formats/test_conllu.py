import logging

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rationalkernels.formats.treebanks import conllu
from rationalkernels.formats.treebanks.structure import closing_edges
from rationalkernels.labeling import read
from rationalkernels.support.errors import InputError, RationalKernelsWarning

TEXT = """\
# sent_id = first
1-2 Al's _ _ _ _ _ _ _ _
1 Al Al PROPN NNP _ 3 nsubj 3:nsubj|4.1:nsubj NER=B-PER
2 's be AUX VBZ _ 3 aux 3:aux NER=O
3 won win VERB VBN _ 0 root 0:root SpaceAfter=No|NER=O
4 and and CCONJ CC _ 5 cc 4.1:cc NER=O
4.1 won win VERB VBN _ _ _ 3:conj:and _
5 twice twice ADV RB _ 3 conj 4.1:advmod NER=O

# sent_id = second
1 that that PRON WDT _ 3 ref 3:ref NER=O
2 fell fall VERB VBD _ 3 acl 3:acl NER=O
3 rain rain NOUN NN _ 0 root 0:root|2:nsubj NER=O
""".replace(" ", "\t").replace("#\tsent_id\t=\t", "# sent_id = ")


def test_trees_come_from_head():
    first, second = conllu.parse(TEXT, "x", features=["lemma"]).structures
    assert (first.tokens, first.parents) == (["Al", "'s", "won", "and", "twice"], [2, 2, -1, 4, 2])
    assert (second.labels, second.attributes[1]) == (["PRON", "VERB", "NOUN"], {"1": "fall"})


def test_graphs_come_from_deps_through_empty_nodes(caplog):
    with caplog.at_level(logging.INFO, "rationalkernels"):
        first, second = conllu.parse(TEXT, "x", links="dag", break_cycles=True).structures
    assert first.edges == [(2, 0), (2, 1), (2, 3), (2, 4)]
    assert second.edges == [(2, 0), (2, 1)]
    assert "1 graph(s) by dropping 1 edge(s)" in caplog.text


@pytest.mark.parametrize(
    ("label", "expected"), [("NER", "B-PER"), ("xpos", "NNP"), (8, "nsubj"), (-3, "nsubj")]
)
def test_the_label_is_a_column_or_a_key_of_misc(label, expected):
    assert conllu.parse(TEXT, "x", label=label).structures[0].labels[0] == expected


def test_words_that_lack_the_key_are_counted():
    with pytest.warns(RationalKernelsWarning, match="line 3, sentence first.* 7 such"):
        assert conllu.parse(TEXT, "x", label="SpaceAfter").structures[0].labels == ["_", "_", "No", "_", "_"]


def test_predictions_go_into_misc_and_replace_older_ones():
    text = TEXT
    for tags in (["old"] * 8, list("abcdefgh")):
        text = conllu.parse(text, "x").with_predictions([tags[:5], tags[5:]])
    assert [s.labels for s in conllu.parse(text, "x", label="Predicted").structures] == [
        list("abcde"),
        list("fgh"),
    ]
    assert "old" not in text
    assert conllu.parse(text, "x", label="NER").structures == conllu.parse(TEXT, "x", label="NER").structures


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.replace("\t", " "),
        TEXT.replace("\t", " \t ").replace("\n", " \r\n"),
        "\t".join(conllu.COLUMNS) + "\n" + TEXT,
    ],
)
def test_a_file_as_people_save_it(saved, tmp_path):
    (tmp_path / "x").write_bytes(saved.encode("utf-16"))
    assert read(tmp_path / "x") == conllu.parse(TEXT, "x").structures


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("\t3\taux", "\t9\taux", {}, "x, line 4, sentence first: the head '9' points nowhere"),
        ("\t0\troot\t0:root|", "\t2\troot\t0:root|", {}, "x, line 1[23], sentence second: .* closes a cycle"),
        ("", "", {"links": "dag"}, "x, line 13, sentence second: .*--break-cycles"),
        ("3:aux", "7:aux", {"links": "dag"}, "line 4, sentence first: the head '7' in DEPS"),
        ("3:aux", "_", {"links": "dag"}, "DEPS is empty"),
        ("\tAUX", "", {}, "line 4, sentence first: has 9 filled"),
        ("\n\n", "\n", {}, "line 10, sentence second: expected the ID 6, found '1'"),
        ("", "", {"label": "NERR"}, "Did you mean 'NER'"),
        ("", "", {"label": "FEATS"}, "FEATS is empty"),
        ("", "", {"features": ["UPOS"]}, "both input and label"),
    ],
)
def test_faults_are_named(old, new, options, message):
    with pytest.raises(InputError, match=message):
        conllu.parse(TEXT.replace(old, new), "x", **options)


def test_depth_is_no_limit():
    rows = (f"{n}\tw\t_\tX\t_\t_\t{n - 1}\tdep\t{n - 1}:dep\t_\n" for n in range(1, 5001))
    assert len(conllu.parse("".join(rows), "x", links="dag").structures[0].edges) == 4999


@given(
    st.integers(0, len(TEXT)),
    st.sampled_from([0, 1, 5, 999]),
    st.text("\t\n_|:.-=#0123²", max_size=3),
    st.booleans(),
)
def test_a_damaged_file_is_read_or_refused(at, length, junk, graph):
    try:
        file = conllu.parse(
            TEXT[:at] + junk + TEXT[at + length :], "x", links="dag" if graph else "tree", break_cycles=True
        )
    except InputError as error:
        file = str(error)
    if isinstance(file, str):
        assert file.startswith(("x, line", "x: "))
        return
    for s in file.structures:
        edges = s.edges if graph else [(up, node) for node, up in enumerate(s.parents) if up >= 0]
        assert len(s.labels) == len(s)
        assert not closing_edges(len(s), edges)


def test_the_english_web_treebank(data):
    graphs = read(data / "ewt" / "dev.conllu", structure="dag", label="NER", break_cycles=True)
    assert len(graphs) == 2001
    assert not any(closing_edges(len(graph), graph.edges) for graph in graphs)


def test_a_no_break_space_is_a_word():
    row = "1\t\u00a0\t_\tX\t_\t_\t0\troot\t_\t_\n"
    assert conllu.parse(row, "x").structures[0].tokens == ["\u00a0"]
