"""The main job: sweep a scenario, size it, fit formulas to it, and write the report."""

from fastyard.study.core import Study, run_study, write_report

__all__ = ["Study", "run_study", "write_report"]
