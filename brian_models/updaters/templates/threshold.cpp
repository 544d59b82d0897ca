{# USES_VARIABLES { N } #}
{% extends 'common_group.cpp' %}

{% block maincode %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    {% set events = get_array_name(eventspace_variable) %}
    const int _cells = N;
    int _found = 0;
    {# Each thread tests the cells that it has stepped, which are in its cache. #}
    {{openmp_pragma('parallel-static')}}
    for (int _first = 0; _first < _cells; _first += {{block}})
    {
        const int _size = _cells - _first < {{block}} ? _cells - _first : {{block}};
        {{tested(vector_code, _uses_refractory)|autoindent}}
        if (!_hits) continue;
        {{openmp_pragma('critical')}}
        for (int _k = 0; _hits; _k++)
        {
            if (!_hit[_k]) continue;
            _hits--;
            {% if _uses_refractory %}
            if (!{{not_refractory}}[_first + _k]) continue;
            {{not_refractory}}[_first + _k] = false;
            {{lastspike}}[_first + _k] = {{t}};
            {% endif %}
            {{events}}[_found++] = _first + _k;
        }
    }
    {% if openmp_pragma('with_openmp') %}
    std::sort({{events}}, {{events}} + _found);
    {% endif %}
    {{events}}[N] = _found;
{% endblock %}

{% block after_code %}
    {{get_array_name(eventspace_variable)}}[N] = 0;
{% endblock %}
