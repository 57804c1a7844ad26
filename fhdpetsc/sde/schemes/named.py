"""The members of the predictor-corrector family that the paper names."""

from fhdpetsc.sde.schemes.predictor_corrector import PredictorCorrector, Rule


class ExplicitMidpoint(PredictorCorrector):
    """Eq. (31). The static covariance of a linear equation is third-order accurate."""

    def __init__(self) -> None:
        super().__init__(w1=0, w2=0.5, w3=1, w4=0, w5=0, w6=1, w7=1)


class ExplicitTrapezoidal(PredictorCorrector):
    """Heun's method, a case of Eq. (29). It takes half as many random numbers as `ExplicitMidpoint`."""

    def __init__(self) -> None:
        super().__init__(w1=0, w2=1, w3=0.5, w4=0, w5=0, w6=0.5, w7=0.5)


class ImplicitTrapezoidal(PredictorCorrector):
    """Eq. (33), or Eq. (34) with rule="midpoint".

    If all the drift is in a constant L, the static covariance is exact at any dt. With the midpoint rule the
    weak order is 2 only for linear or linearised equations.
    """

    def __init__(self, rule: Rule = "trapezoidal") -> None:
        super().__init__(w1=0.5, w2=1, w3=0, w4=0.5, w5=0, w6=0.5, w7=0.5, rule=rule)
