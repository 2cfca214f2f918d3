import h5py

with open("deck") as deck, h5py.File("results.h5", "w") as file:
    file["responses/g"] = 3 * float(deck.read())
    file["gradients/g/x"] = 3.0
