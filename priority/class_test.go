package priority

import (
	"slices"
	"strings"
	"testing"
)

func TestUrgencyMapsBothWays(t *testing.T) {
	var ofThree []Class
	for urgency := range 8 {
		ofThree = append(ofThree, FromUrgency(urgency, 3))
	}
	if want := []Class{0, 0, 0, 1, 1, 1, 2, 2}; !slices.Equal(ofThree, want) {
		t.Errorf("got %v, want %v", ofThree, want)
	}
	for classes := 1; classes <= MaxClasses; classes++ {
		for class := range Class(classes) {
			if back := FromUrgency(class.Urgency(classes), classes); back != class {
				t.Errorf("class %d of %d came back as %d", class, classes, back)
			}
		}
		if got := FromUrgency(DefaultUrgency, classes).Urgency(classes); got != DefaultUrgency {
			t.Errorf("the default class of %d is passed on as urgency %d", classes, got)
		}
	}
}

func TestStrategies(t *testing.T) {
	depths := []float64{1, 2, 4}
	for name, want := range map[string][2]float64{
		"mine_then_total": {2, 7}, "independent": {2, 0}, "total_then_mine": {7, 2},
		"cumulative_then_total": {3, 7}, "total": {7, 0},
	} {
		var s Strategy
		if err := s.UnmarshalText([]byte(name)); err != nil || s.String() != name {
			t.Fatalf("%s read as %v, %v", name, s, err)
		}
		rivals := 0.0
		for class, last := s.Rivals(1); class <= last; class++ {
			rivals += depths[class]
		}
		if first, second := s.Rank(rivals, 7); [2]float64{first, second} != want {
			t.Errorf("%s ranks %v, %v; want %v", name, first, second, want)
		}
	}
	if err := new(Strategy).UnmarshalText([]byte("fastest")); err == nil || !strings.Contains(err.Error(), "mine_then_total") {
		t.Errorf("got %v, want the valid names", err)
	}
}
