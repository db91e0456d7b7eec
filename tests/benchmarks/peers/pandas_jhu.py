import sys

import pandas as pd

series = []
for kind in ("confirmed", "deaths", "recovered"):
    wide = pd.read_csv(f"{sys.argv[1]}/time_series_covid19_{kind}_global.csv")
    long = wide.drop(columns=["Province/State", "Lat", "Long"]).melt("Country/Region", var_name="date", value_name=kind)
    long["date"] = pd.to_datetime(long["date"], format="%m/%d/%y")
    series.append(long.groupby(["Country/Region", "date"])[kind].sum())
table = pd.concat(series, axis=1)
print(len(table.join(table.groupby(level=0).diff().add_prefix("new_"))))
