"""The likely cause of a run that blows up."""

from fhdpetsc.case import Case


def non_finite_cause(case: Case) -> str:
    """Only the explicit terms can be unstable."""
    suspects = ["advection"]
    if case.time.diffusion == "explicit":
        suspects.append("explicit diffusion")
    if case.fluid.gravity and case.solute.expansion:
        suspects.append("buoyancy")
    noise = ", or noise too strong for cells this small (see noise.amplitude)" if case.noise.amplitude else ""
    return (
        f"The likely cause is a time.step ({case.time.step:g}) too long for {' or '.join(suspects)}{noise}; "
        "'fhdpetsc check' prints the stability limits"
    )
