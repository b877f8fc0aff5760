"""Events, stations and records: reading, processing and ASDF."""
