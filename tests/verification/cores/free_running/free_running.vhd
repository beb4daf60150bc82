-- Jordanov's recursion in VHDL-93, on every clock and with no reset. It can drop low bits.
library ieee;
use ieee.std_logic_1164.all;
use ieee.std_logic_arith.all;

entity free_running is
  generic (L : integer := 8; K : integer := 4; BITS : integer := 26; DROP : integer := 0);
  port (
    clk  : in  std_logic;
    din  : in  unsigned(11 downto 0);
    m    : in  std_logic_vector(9 downto 0);
    dout : out std_logic_vector(BITS - DROP - 1 downto 0)
  );
end free_running;

architecture behavioral of free_running is
  type line_type is array (natural range <>) of signed(13 downto 0);
  signal first    : line_type(0 to L) := (others => (others => '0'));
  signal second   : line_type(0 to K) := (others => (others => '0'));
  signal d        : signed(13 downto 0) := (others => '0');
  signal p, md, s : signed(BITS - 1 downto 0) := (others => '0');
  signal force    : signed(BITS - 1 downto 0) := (others => '0');  -- a keyword in VHDL-2008
begin
  process (clk)
  begin
    if clk'event and clk = '1' then
      first  <= conv_signed(din, 14) & first(0 to L - 1);
      second <= signed'(first(0) - first(L)) & second(0 to K - 1);
      d      <= second(0) - second(K);
      p      <= p + d;
      md     <= conv_signed(signed'(d * unsigned(m)), BITS);
      force  <= p + md;
      s      <= s + force;
    end if;
  end process;
  dout <= std_logic_vector(s(BITS - 1 downto DROP));
end behavioral;
