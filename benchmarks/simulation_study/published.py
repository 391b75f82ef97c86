"""The paper's means over 100 series, by (T, r). It gives no such figures for NB-HS."""

SETTINGS = [(200, 1), (200, 10), (200, 1000), (500, 1), (500, 10), (500, 1000)]

_RMSE = {
    "NB-BTF": [1.42, 0.77, 0.66, 0.99, 0.54, 0.48],
    "logGau-DHS": [1.65, 0.81, 0.66, 1.24, 0.58, 0.48],
    "Gau-DHS": [4.03, 1.55, 1.01, 4.06, 1.48, 0.83],
    "Pois-FL": [2.09, 0.99, 0.79, 1.35, 0.61, 0.52],
    "Exp-Smooth": [2.31, 1.62, 1.45, 1.75, 1.14, 1.02],
}
_WIDTH = {
    "NB-BTF": [4.44, 2.49, 2.05, 2.99, 1.69, 1.41],
    "logGau-DHS": [2.87, 2.37, 2.22, 2.02, 1.63, 1.52],
    "Gau-DHS": [1.76, 2.12, 2.09, 1.73, 1.86, 1.66],
}


def _by_cell(figures):
    return {
        (*setting, method): value
        for method, values in figures.items()
        for setting, value in zip(SETTINGS, values, strict=True)
    }


RMSE, WIDTH = _by_cell(_RMSE), _by_cell(_WIDTH)
