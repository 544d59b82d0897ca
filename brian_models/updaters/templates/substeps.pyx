{# ITERATE_ALL { _idx } #}
{# USES_VARIABLES { N } #}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.pyx' %}

{% block maincode %}
    _vectorisation_idx = 1
    {{scalar_code|autoindent}}

    {# A substep that divides by zero is taken back. But C would round a // otherwise. #}
    with _cython.cdivision({{"//" not in vector_code|join}}):
        for _idx in range(N):
            _vectorisation_idx = _idx
            while True:
                {{vector_code|autoindent}}
                if not {{substep_pending}}[_idx]:
                    break
{% endblock %}
