import pickle

from sv_pipeline.memo import Memo


def test_the_results_used_longest_ago_make_room_and_a_pickled_memo_is_empty():
    memo, computed = Memo(most=250_000), []
    for key in "abacba":
        assert memo.get(key, lambda key=key: computed.append(key) or key.upper(), lambda _: 100_000) == key.upper()
    assert computed == list("abcba")
    assert pickle.loads(pickle.dumps(memo)).get("a", lambda: "anew", len) == "anew"
