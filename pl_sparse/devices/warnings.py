"""What a run says when a device's replies cannot support a certificate."""


def no_certificate(flaw: str) -> str:
    return f"This run gives an estimate but no certificate: {flaw}."


def loose_calibration(cause: str) -> str:
    return f"the readout calibration needs one layout for the whole run, and {cause}"
