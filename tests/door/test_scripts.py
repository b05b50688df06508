"""Scripts with no spaces between words."""

from pathlib import Path

import pytest

import rationalkernels as rk

TRAINING = {
    "Chinese": ["我要订一张火车票", "帮我查火车时间", "这家餐厅的菜很好", "推荐附近的餐厅"],
    "Japanese": [
        "電車の切符を買いたい",
        "次の電車は何時ですか",
        "この店の料理はおいしい",
        "料理を注文したい",
    ],
    "Thai": ["ฉันอยากซื้อตั๋วรถไฟ", "รถไฟขบวนต่อไปกี่โมง", "อาหารร้านนี้อร่อยมาก", "ขอสั่งอาหารหน่อยครับ"],
    "mixed": [
        "用 app 订火车票吧",
        "book a train 去北京的火车",
        "这家cafe的餐厅菜单",
        "find a nice 附近的餐厅",
    ],
}
LATER = {
    "Chinese": ["火车几点开", "好吃的餐厅"],
    "Japanese": ["電車に乗る", "安い料理"],
    "Thai": ["ขึ้นรถไฟ", "อาหารอร่อย"],
    "mixed": ["我的train", "cafe在哪"],
}
LABELS = ["rail", "rail", "food", "food"]


@pytest.mark.parametrize("script", TRAINING)
def test_training_chooses_tokens_that_suit_the_script_and_says_so(run, script):
    rows = "".join(f"{text}\t{label}\n" for text, label in zip(TRAINING[script], LABELS, strict=True))
    Path("train.tsv").write_text("text\tlabel\n" + rows)
    Path("later.txt").write_text("\n".join(LATER[script]))
    assert "--tokens mixed" in run("train", "train.tsv", "-o", "m").err
    assert [line.split("\t")[1] for line in run("predict", "m", "later.txt").out.splitlines()] == [
        "rail",
        "food",
    ]
    model = rk.RationalSVC().fit(TRAINING[script], LABELS)
    assert model.decision_function(LATER[script]) == pytest.approx(
        rk.RationalSVC.load("m").decision_function(rk.corpus(LATER[script])), abs=1e-12
    )
    assert "--tokens mixed" in run("gram", "later.txt", "train.tsv", "-k", "ngram(n=1)").err


def test_mixed_tokens_keep_words_and_combining_marks_whole():
    assert rk.corpus(["买iPhone 15吗？ café ที่นี่"], tokens="mixed")[0].best_path() == [
        *("买", "iPhone", "15", "吗", "？", "café", "ที่", "นี่")
    ]


def test_words_stay_words_if_they_are_asked_for_or_split_already():
    assert rk.RationalSVC(tokens="words").fit(TRAINING["Chinese"], LABELS).reading_["tokens"] == "words"
    segmented = ["我 要 火车票", "火车 时间", "这家 餐厅 很 好", "附近 的 餐厅"]
    assert rk.RationalSVC().fit(segmented, LABELS).reading_["tokens"] == "words"
