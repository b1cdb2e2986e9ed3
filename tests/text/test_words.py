"""Folding, and the cutting of a transcript into words, notes and labels."""

import pytest

from fstasr.text.tokens import Speech, tokens
from fstasr.text.words import CASE, Caseless, fitted, fold, joined, plain


@pytest.mark.parametrize(
    ("written", "listed"),
    [
        ("O’Neil", "o'neil"),
        ("İzmir", "izmir"),
        ("IŞIK", "ışık"),
        ("Straße", "STRASSE"),
        ("cafe\u0301", "CAFE"),
        ("Łódź", "lodz"),
        ("ｆｉ\u00adne", "ﬁne"),
        ("x‑ray", "x-ray"),
        ("שָׁלוֹם", "שלום"),
        ("مَدْرَسَة", "مدرسة"),
        ("می\u200cشود", "ميشود"),
        ("ёлка", "елка"),
    ],
)
def test_a_word_is_found_by_its_fold(written, listed):
    assert Caseless({"other": 0, listed: 1}).find(written) == 1


@pytest.mark.parametrize("pair", ["ป่า ปา", "काम कम", "がき かき", "мой мои", "간 가"])
def test_marks_that_make_another_word_stay(pair):
    first, second = pair.split()
    assert fold(first) != fold(second)


def test_the_closest_form_wins_whatever_the_order():
    names = ["resume", "Resume", "résumé", "masse", "maße", "اكل", "أكل"]
    for order in names, names[::-1]:
        find = Caseless({name: name for name in order}).find
        assert [find(name) for name in names] == names
        assert (find("RÉSUMÉ"), find("أَكَلَ")) == ("résumé", "أكل")
    assert Caseless({"a": 1}, CASE).find("ã") is None


def test_the_mild_fold_keeps_accents_and_whole_letters():
    assert plain("İT’S Maße Café น้ำ") == "it's maße café น้ำ"


def test_only_what_an_alphabet_lacks_is_changed():
    assert fitted("déjà", "adéej") == "déja"
    assert fitted("việt", "viêet") == "viêt"
    assert fitted("d’œil", "DOEIL") == "DOEIL"
    assert fitted("b2", "b") == "b2"


def test_no_spaces_within_scripts_that_have_none():
    assert joined(["你", "好，", "“朋", "友”", "3", "个", "OK", "go"]) == "你好，“朋友”3个 OK go"
    assert joined(["ไป", "ไหน"]) == "ไปไหน"
    assert joined(["안녕", "친구", "1", "2"]) == "안녕 친구 1 2"


@pytest.mark.parametrize(
    ("text", "lexicon", "expected"),
    [
        ("他说：“好。”用iPhone 15", "", "他 说： “好。” 用 iPhone 15"),
        ("北京大学生，好", "北京 北京大学 学生", "北京大学 生， 好"),
        ("เขาไปน้ำ", "", "เขา ไป น้ำ"),
        ("wait—come — back ...", "", "wait—come back"),
    ],
)
def test_cutting(text, lexicon, expected):
    found = tokens(text, lexicon.split().__contains__)
    assert [text[token.start : token.end] for token in found] == expected.split()


@pytest.mark.parametrize(
    ("text", "unsaid", "doubtful"),
    [
        ("a [door slams] b <inaudible>, ♪ c", "[door slams] <inaudible>, ♪", ""),
        ("DR. LEE: Yes. SPEAKER 2: No.\n>> Well", "DR. LEE: SPEAKER 2: >>", ""),
        ("John: so (he laughs) *sighs* then", "", "John: (he laughs) *sighs*"),
        ("He said: ask the FBI: now", "", ""),
        ("HE SAID: GO", "", "HE SAID:"),
        ("if a < b and c > d [sic\n\nthen] 2*3*4", "", ""),
        ("<i>Hello there</i> end.[1]", "", ""),
        ("好[笑声]的", "[笑 声]", ""),
    ],
)
def test_notes_and_labels(text, unsaid, doubtful):
    for kind, expected in (Speech.no, unsaid), (Speech.maybe, doubtful):
        assert [token.text for token in tokens(text) if token.speech is kind] == expected.split()
