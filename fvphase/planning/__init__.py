"""What a term is planned and built with: the layout, the compiled functions and the quadrature."""
