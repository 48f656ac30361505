"""The `custom` rule, and with it the generic modes, margins, sensitivities and export."""


def test_reference(check_reference):
    check_reference("custom-rule")
