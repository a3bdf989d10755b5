"""The tour's part on questions to a saved model. Each takes two dialogs."""

from __future__ import annotations

import os
import shutil
from pathlib import Path
from typing import Any

import steps
from steps import FOLDER, fill_in, open_tool, run


async def warming() -> dict[str, Any]:
    """The km of Clearwater under 15 degrees in July, now and with the air 2 degrees warmer."""
    await steps.project_of("clearwater", "warming")
    fit = {"FIELD": "temp", "STREAMS": True, "TIME_FIELD": "date", "COVARIATES": ["air_temp"]}
    await fill_in(dialog := await open_tool("networkkriging"), TIMES="2013-07", **fit)
    visits = {"fit": await run(dialog, "warming-fit")}
    limit = {"THRESHOLD": "15", "LENGTH_UNIT": "Kilometres"}
    await fill_in(
        dialog := await open_tool("change"), FROM_TIME="July", SCENARIO="air_temp + 2", **limit
    )
    visits["change"] = await run(dialog, "warming")
    await fill_in(
        dialog := await open_tool("blockkriging"),
        LINE_BLOCK_FIELD="GNIS_NAME",
        TIMES="2013-07",
        **limit,
    )
    visits["blocks"] = await run(dialog, "warming-blocks")
    model = visits["change"]["given"]["MODEL"]
    await fill_in(dialog := await open_tool("validate"), FIELD="temp", OTHER_MODEL=model)
    return {**visits, "validate": await run(dialog, "warming-validate")}


async def lockdown() -> dict[str, Any]:
    """Which of Cambridgeshire's roads changed from 2019 to 2020, and by how much in all."""
    await steps.new_project()
    for name in ("network.gpkg", "counts.csv"):
        source = Path(os.environ["NETKRIG_REFERENCE_DATA"], "cambridgeshire", name)
        await steps.add_layer(shutil.copyfile(source, FOLDER / f"county-{name}"))
    fit = {"FIELD": "all_motor_vehicles", "TIME_FIELD": "year", "CLASS_FIELD": "highway"}
    roads = {"CARRIAGEWAYS": "Two lines", "WHOLE_LINES": True, "TIMES": "2020"}
    await fill_in(dialog := await open_tool("networkkriging"), **fit, **roads)
    visits = {"fit": await run(dialog, "lockdown-fit")}
    await fill_in(
        dialog := await open_tool("change"),
        FROM_TIME="2019",
        TO_TIME="2020",
        LENGTH_UNIT="Kilometres",
    )
    visits["change"] = await run(dialog, "lockdown")
    await fill_in(dialog := await open_tool("blockkriging"), LENGTH_UNIT="Kilometres")
    return {**visits, "totals": await run(dialog, "lockdown-totals")}


async def crashes() -> dict[str, Any]:
    """Montreal's worst junctions, and what changed at them from spring to autumn."""
    await steps.project_of("montreal", "crashes")
    options = {"TIME_FIELD": "Date", "CLASS_FIELD": "ClsRte", "BASELINE": "What is usual"}
    await fill_in(dialog := await open_tool("eventrate"), **options)
    visits = {"fit": await run(dialog, "crashes-fit")}
    periods = {"FROM_TIME": "2016-04 to 2016-07", "TO_TIME": "2016-08 to 2016-11"}
    await fill_in(dialog := await open_tool("change"), LINE_BLOCK_FIELD="ClsRte", **periods)
    return {**visits, "change": await run(dialog, "crashes-change")}


async def nitrate() -> dict[str, Any]:
    """The km of Middle Fork over a limit of nitrate, from the Water Quality Portal's table."""
    await steps.new_project()
    for name in ("middlefork/network.gpkg", "exports/portal.csv"):
        source = Path(os.environ["NETKRIG_REFERENCE_DATA"], name)
        await steps.add_layer(shutil.copyfile(source, FOLDER / f"nitrate-{source.name}"))
    await fill_in(dialog := await open_tool("preparesamples"), PARAMETERS="nitrate", UNITS="mg/L")
    visits = {"prepare": await run(dialog, "nitrate-samples")}
    await fill_in(dialog := await open_tool("networkkriging"), FIELD="nitrate", STREAMS=True)
    visits["fit"] = await run(dialog, "nitrate-fit")
    limit = {"THRESHOLD": "0.2", "LENGTH_UNIT": "Kilometres"}
    await fill_in(dialog := await open_tool("blockkriging"), **limit)
    return {**visits, "blocks": await run(dialog, "nitrate-blocks")}
