// Declares the calls that NESTML generates for integrate_odes(), so that no GSL headers need be
// installed. When the module loads, they bind to the GSL that NEST has already loaded.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>

#include "exceptions.h"

extern "C"
{
  struct gsl_odeiv_control;
  struct gsl_odeiv_evolve;
  struct gsl_odeiv_step;
  struct gsl_odeiv_step_type;

  struct gsl_odeiv_system
  {
    int ( *function )( double, const double*, double*, void* );
    int ( *jacobian )( double, const double*, double*, double*, void* );
    std::size_t dimension;
    void* params;
  };

  extern const gsl_odeiv_step_type* gsl_odeiv_step_rkf45;

  gsl_odeiv_step* gsl_odeiv_step_alloc( const gsl_odeiv_step_type*, std::size_t );
  int gsl_odeiv_step_reset( gsl_odeiv_step* );
  void gsl_odeiv_step_free( gsl_odeiv_step* );

  gsl_odeiv_control* gsl_odeiv_control_y_new( double, double );
  int gsl_odeiv_control_init( gsl_odeiv_control*, double, double, double, double );
  void gsl_odeiv_control_free( gsl_odeiv_control* );

  gsl_odeiv_evolve* gsl_odeiv_evolve_alloc( std::size_t );
  int gsl_odeiv_evolve_reset( gsl_odeiv_evolve* );
  void gsl_odeiv_evolve_free( gsl_odeiv_evolve* );
  int gsl_odeiv_evolve_apply( gsl_odeiv_evolve*, gsl_odeiv_control*, gsl_odeiv_step*,
    const gsl_odeiv_system*, double*, double, double*, double* );
}

// Ours. GSL accepts a step whose error is not a number, as when stiff equations overflow in a step
// that is far too long. This takes it back and tries a shorter one, before it gives up.
// Where a slope jumps back and forth, as for x' = -sign(x), the steps would never come to an end.
// So after many within one step of NEST the tolerance widens, and after very many the run fails.
template < std::size_t N >
int
evolve_without_overflow( gsl_odeiv_evolve* evolve, gsl_odeiv_control* control,
  gsl_odeiv_step* stepper, const gsl_odeiv_system* system, double* t, double end, double* h,
  double ( &y )[ N ] )
{
  static thread_local gsl_odeiv_control* const lenient = gsl_odeiv_control_y_new( 1e-6, 1e-6 );
  static thread_local int taken;
  const double start = *t;
  taken = start == 0 ? 0 : taken + 1;
  if ( taken > 1000000 )
  {
    throw nest::KernelException( "A cell changes too fast to follow. Check its values." );
  }
  control = taken > 2000 ? lenient : control;
  const auto is_finite = []( double x ) { return std::isfinite( x ); };
  double before[ N ];
  std::copy_n( y, N, before );
  while ( true )
  {
    const int status = gsl_odeiv_evolve_apply( evolve, control, stepper, system, t, end, h, y );
    if ( status != 0 or std::all_of( y, y + N, is_finite ) or *t - start < 1e-9
      or not std::all_of( before, before + N, is_finite ) )
    {
      return status;
    }
    *h = ( *t - start ) / 10;
    *t = start;
    std::copy_n( before, N, y );
    gsl_odeiv_evolve_reset( evolve );
  }
}
