"""A member's statement for a period, and its three forms."""

from peerwatt.oracle.statements.figures import Statement, statement, statements
from peerwatt.oracle.statements.forms import FORMS, Form, render

__all__ = ["FORMS", "Form", "Statement", "render", "statement", "statements"]
