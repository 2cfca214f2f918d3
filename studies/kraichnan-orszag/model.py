"""The three-mode problem of Kraichnan and Orszag, by the classical Runge-Kutta rule."""

END, STEPS, KEPT_EVERY = 10.0, 200, 4


def rates(y1, y2, y3):
    return y1 * y3, -y2 * y3, y2 * y2 - y1 * y1


def moved(y, slope, step):
    return y[0] + step * slope[0], y[1] + step * slope[1], y[2] + step * slope[2]


def evaluate(x):
    y, step = (1.0, 0.1 * x["xi1"], x["xi2"]), END / STEPS
    history = [y]
    for _ in range(STEPS):
        a = rates(*y)
        b = rates(*moved(y, a, step / 2))
        c = rates(*moved(y, b, step / 2))
        d = rates(*moved(y, c, step))
        y = moved(y, [a[k] + 2 * (b[k] + c[k]) + d[k] for k in range(3)], step / 6)
        history.append(y)
    y1, y2, y3 = map(list, zip(*history[::KEPT_EVERY], strict=True))
    return {"y1": y1, "y2": y2, "y3": y3, "y1_end": y[0], "y2_end": y[1], "y3_end": y[2]}
