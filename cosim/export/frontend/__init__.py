"""From Modelica text to flat equations, with rumoca. What that would misread is rewritten or refused."""
