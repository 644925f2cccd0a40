"""The tools that write parts of the manual. The tests use them to check that those parts are fresh."""
