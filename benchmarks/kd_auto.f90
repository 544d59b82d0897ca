! The KD mean field at K = 15 for AUTO-07p. U is (r, v, C), and PAR is (eta_bar, tau).
subroutine func(ndim, u, icp, par, ijac, f, dfdu, dfdp)
  integer :: ndim, icp(*), ijac
  double precision :: u(ndim), par(*), f(ndim), dfdu(ndim, ndim), dfdp(ndim, *), r, v, C, tau
  double precision, parameter :: pi = acos(-1d0), K = 15
  r = u(1); v = u(2); C = u(3); tau = par(2)
  f = [1/pi + (2*v - 1/C)*r, par(1) + v**2 - (pi*r)**2 + K*r - v/C, (1 - C)/tau - r*C]
  if (ijac == 0) return
  dfdu(1, :) = [2*v - 1/C, 2*r, r/C**2]
  dfdu(2, :) = [K - 2*pi**2*r, 2*v - 1/C, v/C**2]
  dfdu(3, :) = [-C, 0d0, -1/tau - r]
  if (ijac == 1) return
  dfdp(:, 1) = [0d0, 1d0, 0d0]
  dfdp(:, 2) = [0d0, 0d0, (C - 1)/tau**2]
end
subroutine stpnt
end
subroutine bcnd
end
subroutine icnd
end
subroutine fopt
end
subroutine pvls
end
