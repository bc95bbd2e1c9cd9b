"""Series in CSV files: a case's profiles, a historian's export, actuals and forecasts.

`reader.read_series` is the one way in. It takes a file through these steps, a module each:
`sheet` (cells), `roles` and `layout` (what each column is), `binding` (which series it gives),
`stamps` and `axis` (when), `values` (how much), and `judging` (counters and plausibility).
"""
