// Package priority defines request classes, the strategies that rank servers by
// their depth in each class, and the gate that admits waiters by class.
package priority

// MaxClasses is the most classes there can be: one for each urgency of RFC 9218.
const MaxClasses = 8

// DefaultUrgency is the urgency that RFC 9218 gives a request that states none.
const DefaultUrgency = 3

// Class is a request's priority. Class 0 is the most urgent.
type Class uint8

// FromUrgency returns the class, out of classes, of an RFC 9218 urgency from 0 to 7.
func FromUrgency(urgency, classes int) Class {
	return Class(urgency * classes / MaxClasses)
}

// Urgency returns an urgency that [FromUrgency] maps back to c. Of several, it
// takes the one nearest the default, so that ordinary traffic stays ordinary for
// a server with another number of classes.
func (c Class) Urgency(classes int) int {
	lowest := (int(c)*MaxClasses + classes - 1) / classes
	highest := ((int(c)+1)*MaxClasses - 1) / classes
	return min(max(DefaultUrgency, lowest), highest)
}
