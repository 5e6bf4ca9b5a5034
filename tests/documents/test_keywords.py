"""Keywords in any script, codes, and common words."""

import unicodedata

import pytest

import pdci.documents
from pdci.documents import _copies, _words

FILLER = [f"filler page{number}" for number in range(8)]


def add(notes, texts):
    """An earlier text is nearer to [1, 0]."""
    notes.upsert(texts, [[1, row] for row in range(len(texts))], texts)


def found(notes, keywords, vector=None, **options):
    return [hit.id for hit in notes.search(vector, keywords=keywords, **options)]


FOUND_BY = {
    "Ο καφές είναι ζεστός": "ΚΑΦΕΣ",  # noqa: RUF001
    "зелёный чай": "ЗЕЛЕНЫЙ",
    "كِتَاب جديد": "كتـاب",
    "שָׁלוֹם עליכם": "שלום",
    "می\u200cخواهم بروم": "ميخواهم",  # noqa: RUF001
    "Łódź nocą": "lodz",
    "Søren Kierkegaard": "soren",
    "Đà Nẵng": "da",
    "DİYARBAKIR": "diyarbak\u0131r",
    "Große Straße": "STRASSE",
    "une œuvre": "oeuvre",
    unicodedata.normalize("NFD", "서울은 맑음"): "서울",
    "our work\ufb02ow": "workflow",
    "co\u00adoperate": "cooperate",
    "\uff26\uff55\uff4c\uff4c width": "full",
    "Acme™ anvils": "acme",
    "odd\U0001f914 idea": "odd",
    "سنة ٢٠٢٤": "2024",
    "我们的仓库周末不发货": "仓库",
    "我喜欢喝茶": "茶",
    "请联系XP7客服": "xp7",
    "ﾃﾞｰﾀを保存する": "データ",
    "ฉันชอบกินข้าวผัด": "ข้าว",
    "मेरी किताब": "किताब",
    "snake_case_name": "case",
}


def test_each_text_is_found_by_its_word_alone(notes):
    add(notes, [*FOUND_BY, "车库", "ขาว", "कातिब", "テーブル"])
    assert {word: found(notes, word)[0] for word in FOUND_BY.values()} == {
        word: text for text, word in FOUND_BY.items()
    }
    for word in ("仓库", "किताब", "データ"):
        assert len(found(notes, word)) == 1


@pytest.mark.parametrize(
    ("code", "others"),
    [
        ("2.1.3", ["1.2.3", "3 2 1"]),
        ("XP\u20107", ["XP or 7"]),
        ("ERR_CONN_42", ["42 err conn"]),
        ("c++", ["c", "c#"]),
    ],
)
def test_a_code_ranks_its_own_long_text_above_short_ones_with_its_parts(notes, code, others):
    own = f"{' '.join(map(str, range(100, 160)))} (see {code})."
    add(notes, [*others, own, *FILLER])
    hits = found(notes, code.replace("\u2010", "-"))
    assert (hits[0], set(hits[1:])) == (own, set(others))


def test_a_common_word_ranks_documents_but_finds_none_beside_others(notes):
    pages = [f"page {number} {'of' * (number % 3 == 0)}" for number in range(60)]
    texts = ["nearest", "tea cup", "tea of", *pages]
    notes.upsert(texts, [[1, n] for n in range(63)], texts, [{"n": n} for n in range(63)])
    assert found(notes, "page of tea") == ["tea of", "tea cup"]
    assert found(notes, "page of nothing", [1, 0]) == texts[:10]
    assert found(notes, "of", k=99) == ["tea of", *pages[::3]]
    assert found(notes, "tea of", where={"n": {"$gt": 55}}) == pages[54::3]


def test_a_narrow_filter_finds_documents_that_rank_far_down(notes):
    texts = ["tea " + "x " * length for length in range(300)] + ["jam"] * 3000
    ids = list(map(str, range(3300)))
    notes.upsert(ids, [[1, 0]] * 3300, texts, [{"n": n} for n in range(3300)])
    assert found(notes, "tea", k=3, where={"n": {"$gte": 290}}) == ["290", "291", "292"]


def test_a_batch_takes_keywords_for_each_vector_or_for_all(notes):
    add(notes, ["bread", "jam", "tea", "salt"])
    vectors = [[1, 0], [0, 1]]
    for keywords, each in ((["tea", "jam"], ["tea", "jam"]), ("tea", ["tea", "tea"])):
        singly = [notes.search(one, 2, None, own) for one, own in zip(vectors, each, strict=True)]
        assert notes.search(vectors, 2, keywords=keywords) == singly
    assert notes.search([], keywords="tea") == []


def test_a_writer_with_other_letters_indexes_the_words_again(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(unicodedata, "unidata_version", "1.0")
        patch.setattr(_words, "split", lambda text: ([text.upper()], {}))
        with pdci.documents.open(tmp_path) as notes:
            add(notes, ["tea", "jam"])
    assert _copies.verify(tmp_path) == 2
    with pdci.documents.open(tmp_path) as notes:
        assert found(notes, "tea") == ["tea"]
    assert _copies.verify(tmp_path) == 2
