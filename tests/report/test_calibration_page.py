from fastyard import calibrate, write_calibration_report


def test_the_page_is_written_from_python(tmp_path):
    log = tmp_path / "trains.csv"
    log.write_text("\n".join(["arrival_min", *(str(240 * train) for train in range(300))]))
    page = write_calibration_report(calibrate(log), tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "<h1>Calibration from trains.csv</h1>" in page and "<svg" in page
