"""Habitats, and data on them. Knows no equations.

`domain` makes a `mesh` or a `network` from the `keys` of a [domain] table; `sites` are points in
either. The other modules here work on any mesh. The folders hold where habitats and data come from:

    shapes/    typed shapes, and the conditions that name their parts
    outlines/  GeoJSON, and tables of vertices
    files/     mesh files, in and out
    networks/  links and matrices
    fitting/   cell edges that follow borders and jumps
    fields/    surveys and stored arrays
    tables/    delimited text
"""
