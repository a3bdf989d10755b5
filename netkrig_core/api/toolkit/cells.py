"""Reading numbers, names, times and tables as people write them."""

from ...data.tables.coordinates import Axes, coordinate_pairs, read_coordinates
from ...data.tables.covariance_table import read_covariance
from ...data.tables.distance_table import DistanceTable
from ...data.tables.headers import has_automatic_names, is_automatic_name
from ...data.tables.sheet import Sheet, require_even_rows
from ...data.tables.text_files import read_rows
from ...data.times.clock import UNITS, Clock, are_strays, as_moments, days_of
from ...data.times.reading import Times, from_serials, read_times, times_in_names
from ...data.times.requests import requested_times, scattered, thinned, times_of_period
from ...data.times.zones import in_zones, zone_column
from ...support.labels import (
    NAME_OF_NAMES,
    category_names,
    class_names,
    id_of,
    in_one_spelling,
    is_id_name,
    label,
    name_keys,
    natural_order,
    require_distinct,
    rows_with_ids,
    spreadsheet_safe,
    words_of,
)
from ...support.numbers import (
    is_missing,
    looks_numeric,
    read_measurements,
    read_numbers,
    read_numbers_or_categories,
)
from ...support.tags import OTHER_TAGS, tags_in
