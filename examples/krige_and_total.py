"""Kriges the example trails, and prints the districts where activity is highest.

Open it in QGIS's Python console and press Run. For your own data, replace the three layers.
"""

import processing

TEMPORARY = "TEMPORARY_OUTPUT"

data = processing.run(
    "netkrig:exampledata", dict.fromkeys(["NETWORK", "POINTS", "AREAS"], TEMPORARY)
)
fit = processing.run(
    "netkrig:networkkriging",
    {
        "NETWORK": data["NETWORK"],
        "POINTS": data["POINTS"],
        "FIELD": "activity",
        "OUTPUT": TEMPORARY,
        "MODEL": TEMPORARY,
    },
)
print(f"Leave-one-out error {fit['CV_RMSPE']:.2f}, coverage {fit['CV_COVERAGE']:.0%}")

districts = processing.run(
    "netkrig:blockkriging",
    {
        "MODEL": fit["MODEL"],
        "NETWORK": data["NETWORK"],
        "BLOCKS": data["AREAS"],
        "OUTPUT": TEMPORARY,
    },
)["OUTPUT"]
with_lines = districts.getFeatures('"pred" IS NOT NULL')
for district in sorted(with_lines, key=lambda feature: -feature["pred"])[:3]:
    print(f"{district['name']}: {district['pred']:.1f} ± {district['se']:.1f}")
