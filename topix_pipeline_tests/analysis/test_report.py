from playwright.sync_api import expect

from topix_pipeline.defs.build import build_defs


def test_the_report_works_offline_in_a_browser(reviewed, topix, page, tmp_path):
    topix("report", "--out", reviewed.out, "-o", tmp_path / "report.html")
    faults, requests = [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(address := (tmp_path / "report.html").as_uri())

    expect(page.locator("#chart-levels .scatterlayer .trace")).to_have_count(3)
    expect(page.locator("#chart-stocks")).to_contain_text("架空電機 1001")
    expect(page.locator("#tracking")).to_contain_text("0.96 bp")
    expect(page.locator("#forecast tbody tr")).to_contain_text(["0.8000"])
    # A name that looks like HTML stays text.
    expect(page.locator("#constituents")).to_contain_text("<img src=x onerror=alert(1)></script>")
    codes = page.locator("#constituents tbody td:first-child")
    expect(codes).to_have_text(["1003", "1001", "1002"])
    page.locator("#constituents").get_by_role("button", name="FFW").click()
    expect(codes).to_have_text(["1002", "1003", "1001"])
    page.locator("#indices input").fill("ｅｘ－ｆｉｎ")
    expect(page.locator("#indices tbody tr:visible td:first-child")).to_have_text(
        ["topix_ex_financials"]
    )
    assert (faults, requests) == ([], [address])


def test_the_report_is_an_asset(pair):
    job = build_defs(pair.data, pair.run().out).resolve_job_def("html_report")
    assert job.execute_in_process().success
    assert "Close of 2025-02-28" in (pair.out / "report.html").read_text(encoding="utf-8")
