-- Stein's moving window deconvolution behind a clock enable.
library ieee;
use ieee.numeric_std.all;

package gated_types is
  constant CODE_BITS : positive := 12;
  subtype code_t is unsigned(CODE_BITS - 1 downto 0);
end package;

library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;
use work.gated_types.all;

entity gated is
  generic (
    Shift    : natural;  -- of the coefficient; the output keeps (11) fraction bits
    Inverted : boolean := true
  );
  port (
    Clock, Clear, Run : in  std_ulogic;
    Sample, Pedestal  : in  code_t;
    Window, Rise      : in  positive range 1 to 64;
    Coefficient       : in  signed(17 downto 0);
    Spare             : in  std_logic := '1';
    Energy            : out signed(2 * CODE_BITS + 3 downto 0)
  );
end entity;

architecture rtl of gated is
  type codes_t is array (0 to 64) of integer range -4096 to 4095;
  type steps_t is array (0 to 64) of integer;
  signal x                   : codes_t;
  signal steps               : steps_t;
  signal moving, total, late : integer;
begin
  process (Clock)
    variable d : integer;
  begin
    if rising_edge(Clock) then
      if Clear = '1' then
        x      <= (others => 0);
        steps  <= (others => 0);
        moving <= 0;
        total  <= 0;
        late   <= 0;
      elsif Run = '1' then
        d := to_integer(Sample) - to_integer(Pedestal);
        if Inverted then
          d := -d;
        end if;
        x      <= d & x(0 to 63);
        d      := x(0) - x(Window);
        moving <= moving + d;
        steps  <= (2048 * d + to_integer(shift_right(to_signed(moving, 19) * Coefficient, Shift - 11))) & steps(0 to 63);
        total  <= total + steps(0) - steps(Rise);
        late   <= total;
      end if;
    end if;
  end process;
  Energy <= to_signed(late, Energy'length) when late /= integer'low else (others => '0');
end architecture;
