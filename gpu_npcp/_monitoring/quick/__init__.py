"""The quick detector of `Monitor(auto=True)` and of `BatchMonitor`.

A `Watch` takes rows through three steps. The `Timeline` gives them their times and seasons, the
`Baseline` turns their columns into channels and takes out what is expected, and the `QuickDetector`
ranks what is left. `OneSeries` and `ManySeries` add what each public class keeps of the rows.
"""
