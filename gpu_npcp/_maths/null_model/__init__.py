"""What counts as no change, and how a record is fitted under it.

`model` describes the null model, and fits it by least squares. `anomalies` fits it robustly.
`steps`, `persistence`, `dates` and `intervals` each hold one idea for every procedure.

Those modules are batched: samples are (B, n, d), and a split is the number of rows before a
change. They are written against the array API standard, so they run where their data are.
"""
