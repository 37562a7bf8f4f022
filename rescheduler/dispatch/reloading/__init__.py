"""Carries a dispatcher's facts and plan over to another timetable or layout."""
