package picker_test

import (
	"fmt"
	"math/rand/v2"

	"github.com/dwaylb/dway/picker"
)

func Example() {
	depths := []float64{4, 0, 7}
	down := 1
	chosen := picker.Uniform(len(depths)).Pick(rand.Uint64(), 2, 0, func(i int) (picker.Load, bool) {
		return picker.Load{First: depths[i]}, i != down
	})
	fmt.Println(chosen)
	// Output: 0
}
