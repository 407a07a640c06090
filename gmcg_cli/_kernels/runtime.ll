; What a kernel needs at run time, in LLVM's assembly language. entry.py adds the types %array and %dtype.

; ---- CPython's stable functions, and three entries of NumPy's C interface, which linker.py names.

declare ptr @PyMem_RawMalloc(i64)
declare void @PyMem_RawFree(ptr)
declare ptr @PyEval_SaveThread()
declare void @PyEval_RestoreThread(ptr)
declare ptr @PyErr_Occurred()
declare void @PyErr_Clear()
declare ptr @PyNumber_Long(ptr)
declare i64 @PyLong_AsLongLong(ptr)
declare double @PyFloat_AsDouble(ptr)
declare i32 @PyObject_IsTrue(ptr)
declare i32 @PyType_IsSubtype(ptr, ptr)
declare ptr @PyBool_FromLong(i64)
declare ptr @Py_BuildValue(ptr, ...)
declare ptr @PyObject_CallMethod(ptr, ptr, ptr, ...)
declare ptr @PyCapsule_New(ptr, ptr, ptr)
declare ptr @PyCapsule_GetPointer(ptr, ptr)
declare void @Py_DecRef(ptr)
@gmcg.PyArray_Type = external global i8
declare ptr @gmcg.PyArray_New(ptr, i32, ptr, i32, ptr, ptr, i32, i32, ptr)
declare i32 @gmcg.PyArray_SetBaseObject(ptr, ptr)

; ---- Arrays that a kernel makes. numba's code calls these two, and reads a block's count of references and its data.

%block = type { i64, ptr, ptr, ptr }

define ptr @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) {
  %step = zext i32 %alignment to i64
  %room = add i64 %step, 32
  %total = add i64 %size, %room
  %block = call ptr @PyMem_RawMalloc(i64 %total)
  %failed = icmp eq ptr %block, null
  br i1 %failed, label %done, label %fill
fill:
  %last = getelementptr i8, ptr %block, i64 %room
  %address = ptrtoint ptr %last to i64
  %excess = urem i64 %address, %step
  %offset = sub i64 %room, %excess
  %data = getelementptr i8, ptr %block, i64 %offset
  %data.at = getelementptr %block, ptr %block, i32 0, i32 3
  store i64 1, ptr %block
  store ptr %data, ptr %data.at
  br label %done
done:
  ret ptr %block
}

define void @NRT_MemInfo_call_dtor(ptr %block) {
  call void @PyMem_RawFree(ptr %block)
  ret void
}

; ---- Arguments.

; Whether `object` is a writable, aligned, contiguous vector with these entries.
define i1 @gmcg.is_vector(ptr %object, i8 %kind, i64 %itemsize) {
  %type.at = getelementptr %array, ptr %object, i32 0, i32 1
  %type = load ptr, ptr %type.at
  %is.plain = icmp eq ptr %type, @gmcg.PyArray_Type
  br i1 %is.plain, label %inspect, label %other
other:
  %subtype = call i32 @PyType_IsSubtype(ptr %type, ptr @gmcg.PyArray_Type)
  %is.array = icmp ne i32 %subtype, 0
  br i1 %is.array, label %inspect, label %refuse
inspect:
  %axes.at = getelementptr %array, ptr %object, i32 0, i32 3
  %dtype.at = getelementptr %array, ptr %object, i32 0, i32 7
  %flags.at = getelementptr %array, ptr %object, i32 0, i32 8
  %axes = load i32, ptr %axes.at
  %dtype = load ptr, ptr %dtype.at
  %flags = load i32, ptr %flags.at
  %kind.at = getelementptr %dtype, ptr %dtype, i32 0, i32 3
  %order.at = getelementptr %dtype, ptr %dtype, i32 0, i32 5
  %itemsize.at = getelementptr %dtype, ptr %dtype, i32 0, i32 9
  %its.kind = load i8, ptr %kind.at
  %order = load i8, ptr %order.at
  %its.itemsize = load i64, ptr %itemsize.at
  %needed = and i32 %flags, u0x501  ; contiguous, aligned and writable
  %has.flags = icmp eq i32 %needed, u0x501
  %is.vector = icmp eq i32 %axes, 1
  %has.kind = icmp eq i8 %its.kind, %kind
  %has.itemsize = icmp eq i64 %its.itemsize, %itemsize
  %is.native = icmp ne i8 %order, 62  ; not ">"
  %has.layout = and i1 %has.flags, %is.vector
  %has.entries = and i1 %has.kind, %has.itemsize
  %has.both = and i1 %has.layout, %has.entries
  %fits = and i1 %has.both, %is.native
  ret i1 %fits
refuse:
  ret i1 false
}

define ptr @gmcg.data(ptr %array) {
  %data.at = getelementptr %array, ptr %array, i32 0, i32 2
  %data = load ptr, ptr %data.at
  ret ptr %data
}

define i64 @gmcg.length(ptr %array) {
  %shape.at = getelementptr %array, ptr %array, i32 0, i32 4
  %shape = load ptr, ptr %shape.at
  %length = load i64, ptr %shape
  ret i64 %length
}

; These three leave a Python error set if they fail.

define double @gmcg.float64(ptr %object) {
  %value = call double @PyFloat_AsDouble(ptr %object)
  ret double %value
}

define i64 @gmcg.int64(ptr %object) {
  %integer = call ptr @PyNumber_Long(ptr %object)
  %failed = icmp eq ptr %integer, null
  br i1 %failed, label %fail, label %read
read:
  %value = call i64 @PyLong_AsLongLong(ptr %integer)
  call void @Py_DecRef(ptr %integer)
  ret i64 %value
fail:
  ret i64 -1
}

define i8 @gmcg.bool(ptr %object) {
  %truth = call i32 @PyObject_IsTrue(ptr %object)
  %value = trunc i32 %truth to i8
  ret i8 %value
}

; ---- Results.

define ptr @gmcg.truth(ptr %flag.at) {
  %flag = load i8, ptr %flag.at
  %number = zext i8 %flag to i64
  %truth = call ptr @PyBool_FromLong(i64 %number)
  ret ptr %truth
}

; An array as numba holds it: its block, its parent, its size, an entry's size, its data, its shape and its strides.
%made = type { ptr, ptr, i64, i64, ptr, i64, i64 }

; NumPy's array on the same memory. Its base is a capsule, which holds the kernel's reference to the block.
define ptr @gmcg.handed_over(ptr %made, i32 %type.number) {
  %data.at = getelementptr %made, ptr %made, i32 0, i32 4
  %shape = getelementptr %made, ptr %made, i32 0, i32 5
  %block = load ptr, ptr %made
  %data = load ptr, ptr %data.at
  ; This raises for a view of an argument, which has no block.
  %owner = call ptr @PyCapsule_New(ptr %block, ptr null, ptr @gmcg.release)
  %is.unowned = icmp eq ptr %owner, null
  br i1 %is.unowned, label %fail, label %wrap
wrap:
  %array = call ptr @gmcg.PyArray_New(
    ptr @gmcg.PyArray_Type, i32 1, ptr %shape, i32 %type.number, ptr null, ptr %data, i32 0, i32 u0x501, ptr null)
  %failed = icmp eq ptr %array, null
  br i1 %failed, label %drop, label %attach
attach:
  call i32 @gmcg.PyArray_SetBaseObject(ptr %array, ptr %owner)
  ret ptr %array
drop:
  call void @Py_DecRef(ptr %owner)
  br label %fail
fail:
  ret ptr null
}

define void @gmcg.release(ptr %owner) {
  %block = call ptr @PyCapsule_GetPointer(ptr %owner, ptr null)
  %references = atomicrmw sub ptr %block, i64 1 acq_rel
  %was.last = icmp eq i64 %references, 1
  br i1 %was.last, label %free, label %done
free:
  call void @PyMem_RawFree(ptr %block)
  br label %done
done:
  ret void
}
