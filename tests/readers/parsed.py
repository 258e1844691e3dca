def tables(records):
    """Parsed Pauli records as pairs of letters and dicts."""
    return [
        (
            "".join("XYZ"[i] for i in axes.argmax(1)),
            {"".join(map(str, row)): count for row, count in zip(rows, counts, strict=True)},
        )
        for axes, rows, counts in records
    ]
