{# USES_VARIABLES { N } #}
{# ALLOWS_SCALAR_WRITE #}
{% extends 'common_group.cpp' %}

{% block extra_headers %}
#ifdef __SSE2__
#include <xmmintrin.h>
#endif
{% endblock %}

{% block maincode %}
    const size_t _vectorisation_idx = -1;
    {{scalar_code|autoindent}}

    const int _cells = N;
    {{openmp_pragma('parallel')}}
    {
        {# An idle synapse would decay to a subnormal number, and stay there at twice the cost. #}
        #ifdef __SSE2__
        const unsigned _mode = _mm_getcsr();
        _mm_setcsr(_mode | _MM_FLUSH_ZERO_ON);
        #endif
        {{openmp_pragma('static')}}{{' nowait' if openmp_pragma('with_openmp')}}
        for (int _first = 0; _first < _cells; _first += {{block}})
        {
            const int _size = _cells - _first < {{block}} ? _cells - _first : {{block}};
            {{staged(vector_code, variables)|autoindent}}
            {% if "substep_pending" in variables %}
            for (int _idx = _first; _idx < _first + _size; _idx++)
                while ({{substep_pending}}[_idx])
                {
                    const size_t _vectorisation_idx = _idx;
                    {{vector_code|autoindent}}
                }
            {% endif %}
        }
        #ifdef __SSE2__
        _mm_setcsr(_mode);
        #endif
    }
{% endblock %}
