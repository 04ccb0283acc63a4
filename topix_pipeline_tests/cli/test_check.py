def test_a_good_folder_is_counted_and_nothing_is_written(pair, topix):
    done = topix("check", "--data", pair.data, "--out", pair.out)
    assert ["shares", "2", "rows"] in [line.split() for line in done.stdout.splitlines()]
    assert not pair.out.exists()


def test_every_bad_file_is_named_at_once(pair, topix):
    pair.append("shares", "1001,2025-02-30,5").append("prices", "2025-01-11,1001,100")
    pair.events("1001,splitt,2025-02-03,,2,,,,,").write(dividens="code,ex_date")
    said = topix("check", "--data", pair.data, fails=True).stderr
    for part in (
        "shares.csv",
        "TSE was closed",
        "Did you mean 'split'?",
        "Did you mean 'dividends'?",
    ):
        assert part in said
