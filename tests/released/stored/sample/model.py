def evaluate(v):
    x, y, d = v["x"], v["y"], v["d"]
    return {
        "g": d - x * y if x < 9 else float("nan"),
        "path": [0, x, x * y],
        "gradients": {"g": {"x": -y, "y": -x, "d": 1}},
    }
