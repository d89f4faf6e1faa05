"""Files and payloads as their authors wrote them, turned into rows."""
