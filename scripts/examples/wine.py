"""Write scikit-learn's wine data as two tables: one to fit a model, and one to check it.

The data are chemical analyses of 178 wines of three cultivars, by M. Forina and others (PARVUS,
Institute of Pharmaceutical and Food Analysis and Technologies, Genoa). scikit-learn has them from
the UCI Machine Learning Repository.
"""

import csv

from sklearn.datasets import load_wine

wine = load_wine()
rows = [[f"cultivar-{k + 1}", *assays] for k, assays in zip(wine.target, wine.data, strict=True)]
for name, half in (("wine-fit.csv", rows[::2]), ("wine-held-out.csv", rows[1::2])):
    with open(name, "x", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["cultivar", *wine.feature_names], *half])
