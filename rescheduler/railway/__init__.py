"""The railway's own things, as frozen structs: layout, timetable, events and plans."""
