"""`policy --classes`: tables that each hold throughout a range of one field.

    plan      the classes of the field's values, and a plan for each
    values    the values that a class's table is first built for, and those at which it is checked
    check     how near a table comes to its limits at one value
    build     builds, searches between the values, and builds again with any at which a row fails
    remarks   what is proved, and what is checked

Any builder that covers several scenarios serves, so the table itself is an ordinary one.
"""
