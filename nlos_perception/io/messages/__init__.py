"""Conversions between records and the messages that several techniques share."""
