// The same tests again. In this suite they run on the pi between the other two.
import "../pi/delivery.test.ts";
