import subprocess
import sys

import numpy as np
import pynini
import pytest

import rationalkernels as rk
from rationalkernels.learn import defaults, planning
from tests.learn.samples import INTENTS, TEXTS, write_texts

AMINO_ACIDS = "ACDEFGHIKLMNPQRSTVWY"


def sequences(letters, length, count=6, seed=0):
    return ["".join(row) for row in np.random.default_rng(seed).choice(list(letters), (count, length))]


@pytest.mark.parametrize(
    ("items", "tokens", "kind"),
    [
        (TEXTS, "words", "words"),
        ([[3, 15], [15, 7]], None, "integers"),
        ([pynini.accep("ab")], None, "integers"),
        (sequences("ACGT" * 9 + "NR", 60), "chars", "DNA"),
        (sequences("ACGT", 6), "chars", "characters"),
        (sequences("ACGU", 60), "chars", "characters"),
        (sequences("ACGT" * 9 + "-", 60), "chars", "characters"),
        (sequences(AMINO_ACIDS * 3 + "X", 60), "chars", "proteins"),
        (sequences(AMINO_ACIDS, 9), "chars", "characters"),
        (sequences(AMINO_ACIDS + "BJOUXZ", 60), "chars", "characters"),
        (["A LETTER THAT WAS SENT IN CAPITALS AT LAST"], "chars", "characters"),
    ],
)
def test_the_kind_is_told_by_the_items(items, tokens, kind):
    assert defaults.kind_of(rk.corpus(items, tokens=tokens)) == kind


def test_characters_with_many_alternatives_get_short_ngrams():
    slots = pynini.union(*"abcdefghij") ** 12
    letters = rk.corpus([slots] * 3, symbols={ord(each): each for each in "abcdefghij"})
    assert defaults.kind_of(rk.corpus([""], tokens="chars") + letters) == "character lattices"


def test_the_letters_of_a_misheard_word_count():
    model = rk.RationalSVC().fit(TEXTS, INTENTS)
    assert model.predict(["balanced", "stole", "resets"]).tolist() == ["balance", "card", "pin"]


def test_a_motif_is_found_on_the_other_strand():
    def reads(motif, seed):
        return [each[:15] + motif + each[15:] for each in sequences("ACGT", 30, 10, seed)]

    model = rk.RationalSVC(tokens="chars").fit(
        reads("AAGGAGGGAA", 0) + reads("CATCCATCAC", 1), [1] * 10 + [0] * 10
    )
    assert model.score(reads("TTCCCTCCTT", 2) + reads("GTGATGGATG", 3), [1] * 10 + [0] * 10) == 1


@pytest.mark.parametrize("landmarks", [None, 12])
def test_a_protein_is_found_by_its_conservative_substitutions(landmarks, tmp_path):
    (ancestor,) = sequences("ILFYKRDEST", 60, 1)
    family = [flank[:k] + ancestor + flank[k:] for k, flank in enumerate(sequences(AMINO_ACIDS, 8, 6, 1))]
    others = [each[: 40 + 5 * k] for k, each in enumerate(sequences(AMINO_ACIDS, 200, 24, 2))]
    model = rk.RationalSVC(tokens="chars", landmarks=landmarks).fit(family + others[::2], [1] * 6 + [0] * 12)
    model.save(tmp_path / "model")
    relative = ancestor.translate(str.maketrans("ILFYKRDEST", "VMYFRKEDTS"))  # No residue stays.
    scores = rk.RationalSVC.load(tmp_path / "model").decision_function([relative, *others[1::2]])
    assert scores[0] > scores[1:].max()


@pytest.mark.parametrize("fields", [None, {"asked": INTENTS, "size": range(12)}])
def test_the_default_has_features_only_where_the_solver_needs_them(monkeypatch, fields):
    items = rk.corpus(TEXTS, fields=fields and {name: list(values) for name, values in fields.items()})
    usual = rk.RationalSVC().fit(items, INTENTS).kernel_
    monkeypatch.setattr(planning, "_LARGE_MATRIX_BYTES", 100)
    monkeypatch.setattr(planning, "_SMALL_MATRIX_BYTES", 100)
    assert repr(rk.RationalSVC().fit(items, INTENTS).kernel_) == repr(usual)
    model = rk.RationalSVC(solver="liblinear").fit(items, INTENTS)
    assert (model.solver_, model.score(items, INTENTS)) == ("liblinear", 1)
    assert not rk.RationalSVC(landmarks=6).fit(items, INTENTS).kernel_.has_features


def test_a_column_of_large_numbers_does_not_drown_one_of_small_numbers():
    random = np.random.default_rng(0)
    numbers = np.column_stack([random.normal(0, 1e4, 80), random.choice([0, 0.01], 80)])
    items = rk.corpus([f"hello w{k}" for k in range(80)], fields={"numbers": numbers})
    y = numbers[:, 1] > 0
    assert rk.RationalSVC().fit(items[:60], y[:60]).score(items[60:], y[60:]) == 1


def test_the_commands_with_their_defaults_do_without_scikit_learn(tmp_path):
    write_texts(tmp_path)
    program = (
        "import sys; from rationalkernels.cli import run\n"
        "assert not run('train texts.tsv --labels texts.labels -o model'.split())\n"
        "assert not run('predict model texts.tsv'.split())\n"
        "assert 'sklearn' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=tmp_path).returncode == 0
