;; The two loops that touch every byte of a diff. Each gives exactly what its plain twin gives.
;; After a change, run `node scripts/build-wasm.mjs`.
(module
  ;; The workspace's bytes start at 0, and are padded so that a vector can be read at any position.
  (import "sdsp" "memory" (memory 1))

  ;; The twin of Workspace.agreeing: how many bytes from $a and from $b agree, up to $most.
  (func (export "agreeing") (param $a i32) (param $b i32) (param $most i32) (result i32)
    (local $size i32) (local $differing i32)
    (block $done
      (loop $next
        (local.set $differing
          (i8x16.bitmask
            (i8x16.ne
              (v128.load (i32.add (local.get $a) (local.get $size)))
              (v128.load (i32.add (local.get $b) (local.get $size))))))
        (if (local.get $differing)
          (then
            (local.set $size (i32.add (local.get $size) (i32.ctz (local.get $differing))))
            (br $done)))
        (local.set $size (i32.add (local.get $size) (i32.const 16)))
        (br_if $next (i32.lt_s (local.get $size) (local.get $most)))))
    (select (local.get $size) (local.get $most) (i32.lt_s (local.get $size) (local.get $most))))

  ;; The twin of the loop in BlockIndex.build. $number starts as the count of blocks; $slots is the table's address.
  (func (export "indexBlocks") (param $number i32) (param $slots i32) (param $shift i32) (param $numberBits i32)
    (local $terms v128) (local $factors v128) (local $hash i32)
    (local.set $factors (v128.const i32x4 0x1e3779b1 0x2c1b3c6d 0x297a2d39 0x27d4eb2f))
    (if (i32.eqz (local.get $number)) (then (return)))
    (loop $next
      (local.set $terms
        (i32x4.mul
          (v128.load (i32.shl (i32.sub (local.get $number) (i32.const 1)) (i32.const 4)))
          (local.get $factors)))
      ;; Add the high half to the low half, and then the two lanes that are left.
      (local.set $terms
        (i32x4.add
          (local.get $terms)
          (i8x16.shuffle 8 9 10 11 12 13 14 15 0 1 2 3 4 5 6 7 (local.get $terms) (local.get $terms))))
      (local.set $hash (i32.add (i32x4.extract_lane 0 (local.get $terms)) (i32x4.extract_lane 1 (local.get $terms))))
      (i32.store
        (i32.add (local.get $slots) (i32.shl (i32.shr_u (local.get $hash) (local.get $shift)) (i32.const 2)))
        (i32.or (i32.shl (local.get $hash) (local.get $numberBits)) (local.get $number)))
      (br_if $next (local.tee $number (i32.sub (local.get $number) (i32.const 1)))))))
